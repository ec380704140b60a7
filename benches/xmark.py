"""The XMark queries and auction data of the W3C's QT3 suite, read in place and scaled up."""

import re
from pathlib import Path

LISTS = (
    "africa asia australia europe namerica samerica categories catgraph people open_auctions closed_auctions"
).split()
IDENTIFIER = re.compile(r'="((?:category|item|open_auction|person)\d+)"')


def write_data(suite: Path, target: Path, copies: int) -> None:
    """Repeats each list. Each copy has identifiers of its own, so a join finds as many partners as before."""

    def repeated(found: re.Match[str]) -> str:
        others = (IDENTIFIER.sub(rf'="\1_{copy}"', found[2]) for copy in range(1, copies))
        return f"<{found[1]}>{found[2]}{''.join(others)}</{found[1]}>"

    text = (suite / "XMarkAuction.xml").read_text(encoding="utf-8")
    target.write_text(re.sub(rf"(?s)<({'|'.join(LISTS)})>(.*?)</\1>", repeated, text), encoding="utf-8")


def queries(suite: Path) -> dict[str, str]:
    """Each query of XMark-All.xq by its name, with that file's prolog."""
    prolog, body = (suite / "XMark-All.xq").read_text(encoding="utf-8").split("<XMark-result-All>")
    return {
        found[1]: prolog + found[0] for found in re.finditer(r"(?s)<XMark-result-(Q\d+)>.*?</XMark-result-\1>", body)
    }
