"""What a run raises and warns of."""


class Error(Exception):
    """A static or dynamic error. If a custom function raised, that exception is its `__cause__`.

    `code` is the W3C's, or starts with `XSP`. `file`, `line` and `column` give the place in the script, if there is
    one; a place in the data is part of `message`.
    """

    file: str | None
    line: int | None
    column: int | None

    def __init__(self, code: str, message: str, place: tuple[str, int, int] | None, help: str | None) -> None:
        super().__init__(code, message, place, help)
        self.code, self.message, self.help = code, message, help
        self.file, self.line, self.column = place or (None, None, None)

    def __str__(self) -> str:
        place = "" if self.file is None else f"{self.file}:{self.line}:{self.column}: "
        return f"{place}{self.code}: {self.message}" + (f"; {self.help}" if self.help else "")


class Warning(UserWarning):
    """Something that a run which went well has to tell, such as why it skipped triples."""


Error.__module__ = Warning.__module__ = "xsparql"
