//! The codes of the errors that the engine raises. A script may raise others, with `fn:error`.

pub const W3C_ERRORS: &str = "http://www.w3.org/2005/xqt-errors";
const XSPARQL_ERRORS: &str = "urn:xsparql:errors";

macro_rules! codes {
    (
        own { $($(#[$own_doc:meta])+ $own:ident = $text:literal,)+ }
        w3c { $($(#[$w3c_doc:meta])+ $w3c:ident,)+ }
    ) => {
        /// The W3C's codes go by the names that its specifications give them. Ours are for the faults that those
        /// do not name.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Code {
            $($(#[$own_doc])+ $own,)+
            $($(#[$w3c_doc])+ $w3c,)+
        }

        impl Code {
            /// The local part of the error's name.
            pub fn as_str(self) -> &'static str {
                match self {
                    $(Self::$own => $text,)+
                    $(Self::$w3c => stringify!($w3c),)+
                }
            }

            pub fn namespace(self) -> &'static str {
                if matches!(self, $(Self::$own)|+) { XSPARQL_ERRORS } else { W3C_ERRORS }
            }
        }
    };
}

codes! {
    own {
        /// A triple that RDF does not allow.
        InvalidTriple = "XSPR0001",
        /// Triples mixed with other items, or a format that cannot hold the result.
        WrongResult = "XSPR0002",
        /// A SPARQL clause or query that could not be evaluated.
        Sparql = "XSPQ0001",
        /// Rules that are refused, or that have no model.
        Rules = "XSPQ0002",
        /// A database that is missing, refuses a query or breaks off.
        Database = "XSPD0001",
        /// A table or column that the catalogue does not have.
        Catalogue = "XSPD0002",
        /// A value in a database that no RDF literal can hold.
        Data = "XSPD0003",
        /// A mapping that is not valid R2RML.
        Mapping = "XSPM0001",
        /// A correspondence of an alignment that is malformed, unsafe or recursive.
        Alignment = "XSPW0001",
        /// A query that cannot be rewritten.
        Rewriting = "XSPW0002",
        /// A name that is none of the choices for a setting.
        Choice = "XSPC0001",
        /// A script that cannot be split into shards.
        Shard = "XSPS0001",
        /// A function of the caller's failed.
        CustomFunction = "XSPF0001",
        /// The result could not be written.
        Output = "XSPO0001",
        /// A limit on depth or size was passed.
        Limit = "XSPL0001",
        /// The server could not start.
        Server = "XSPH0001",
        /// The run was cancelled, or its time ran out.
        Stopped = "XSPL0002",
    }
    w3c {
        /// `fn:apply` was given the wrong number of arguments.
        FOAP0001,
        /// Division by zero.
        FOAR0001,
        /// A number is too large or too small.
        FOAR0002,
        /// A position lies outside an array.
        FOAY0001,
        /// The length of a subarray is negative.
        FOAY0002,
        /// A value has no counterpart in the type that it is cast to, or a name is malformed.
        FOCA0002,
        /// NaN was given where a duration needs a number.
        FOCA0005,
        /// A code point is no XML character.
        FOCH0001,
        /// A collation is not supported.
        FOCH0002,
        /// A normalization form is not supported.
        FOCH0003,
        /// A collation cannot match substrings.
        FOCH0004,
        /// Identifiers were looked up in a tree that is no document.
        FODC0001,
        /// A source cannot be read.
        FODC0002,
        /// The name of a collection is invalid.
        FODC0004,
        /// The name of a document is invalid.
        FODC0005,
        /// A string is not well-formed XML.
        FODC0006,
        /// No decimal format has that name.
        FODF1280,
        /// The picture string for a number is invalid.
        FODF1310,
        /// A date or a time is out of range.
        FODT0001,
        /// A duration is out of range.
        FODT0002,
        /// A time zone is invalid.
        FODT0003,
        /// The script called `fn:error` without a name.
        FOER0000,
        /// The picture string or another argument for formatting a date is invalid.
        FOFD1340,
        /// A picture string asks for a component that the value lacks.
        FOFD1350,
        /// JSON is malformed.
        FOJS0001,
        /// A key occurs twice.
        FOJS0003,
        /// JSON cannot be validated against a schema.
        FOJS0004,
        /// An option has an invalid value.
        FOJS0005,
        /// XML is not the representation of any JSON.
        FOJS0006,
        /// An escape sequence in JSON is invalid.
        FOJS0007,
        /// A prefix is not bound to a namespace.
        FONS0004,
        /// There is no base URI.
        FONS0005,
        /// A module cannot be loaded while a script runs.
        FOQM0006,
        /// A value is invalid for the type that it is cast to.
        FORG0001,
        /// An argument of `fn:resolve-uri` is invalid.
        FORG0002,
        /// `fn:zero-or-one` was given several items.
        FORG0003,
        /// `fn:one-or-more` was given no item.
        FORG0004,
        /// `fn:exactly-one` was given no item, or several.
        FORG0005,
        /// An argument has a type that the function cannot work with.
        FORG0006,
        /// A date and a time have different time zones.
        FORG0008,
        /// A text is not an IETF date.
        FORG0010,
        /// The flags of a regular expression are invalid.
        FORX0001,
        /// A regular expression is invalid.
        FORX0002,
        /// A regular expression matches the empty string.
        FORX0003,
        /// A replacement string is invalid.
        FORX0004,
        /// An item cannot be atomised.
        FOTY0013,
        /// An item has no string value.
        FOTY0014,
        /// Functions were compared.
        FOTY0015,
        /// A text resource cannot be read.
        FOUT1170,
        /// A text resource cannot be decoded, or holds a character that XML forbids.
        FOUT1190,
        /// The encoding of a text resource is unknown.
        FOUT1200,
        /// There is no XSLT processor.
        FOXT0001,
        /// An item cannot be serialised by the output method.
        SENR0001,
        /// A document type or a standalone declaration was asked for a result that is no document.
        SEPM0004,
        /// The XML declaration is omitted although other parameters need it.
        SEPM0009,
        /// Prefixes cannot be undeclared in XML 1.0.
        SEPM0010,
        /// A serialization parameter has an invalid value.
        SEPM0016,
        /// An element of serialization parameters is invalid.
        SEPM0017,
        /// A character is mapped twice.
        SEPM0018,
        /// A serialization parameter is given twice.
        SEPM0019,
        /// A character is not allowed in this version of XML.
        SERE0006,
        /// A character is not in the output encoding, and cannot be escaped where it stands.
        SERE0008,
        /// A control character is not allowed in HTML.
        SERE0014,
        /// A processing instruction holds `>`, which HTML cannot write.
        SERE0015,
        /// A number cannot be written in JSON.
        SERE0020,
        /// An item cannot be written in JSON.
        SERE0021,
        /// Two keys of a map are the same string in JSON.
        SERE0022,
        /// A sequence of several items cannot be written in JSON.
        SERE0023,
        /// An output encoding is not supported.
        SESU0007,
        /// A normalization form is not supported for output.
        SESU0011,
        /// A version of XML or HTML is not supported.
        SESU0013,
        /// The context item or an external variable has no value.
        XPDY0002,
        /// A value does not have the type that `treat as` or `/` demands.
        XPDY0050,
        /// A limit of the implementation was passed.
        XPDY0130,
        /// A syntax error.
        XPST0003,
        /// A variable or a type is not declared.
        XPST0008,
        /// No function has that name and arity.
        XPST0017,
        /// A sequence type names an unknown atomic type.
        XPST0051,
        /// Nothing can be cast to an abstract type.
        XPST0080,
        /// A prefix is not declared.
        XPST0081,
        /// A value has the wrong type.
        XPTY0004,
        /// The last step of a path gives both nodes and other items.
        XPTY0018,
        /// A step of a path starts from an item that is no node.
        XPTY0019,
        /// The context item of a step is no node.
        XPTY0020,
        /// Untyped text cannot be converted to a name.
        XPTY0117,
        /// An element gets two attributes of the same name.
        XQDY0025,
        /// A processing instruction holds `?>`.
        XQDY0026,
        /// The target of a processing instruction is no NCName.
        XQDY0041,
        /// A computed attribute has a reserved name.
        XQDY0044,
        /// The value of a variable depends on itself.
        XQDY0054,
        /// A processing instruction is named `xml`.
        XQDY0064,
        /// A comment holds `--` or ends in `-`.
        XQDY0072,
        /// A computed name is invalid.
        XQDY0074,
        /// A computed element has a reserved name.
        XQDY0096,
        /// A namespace node binds a reserved prefix or URI.
        XQDY0101,
        /// The namespace bindings of an element conflict.
        XQDY0102,
        /// A map constructor has a key twice.
        XQDY0137,
        /// Schemas cannot be imported.
        XQST0009,
        /// A namespace declaration attribute holds an expression.
        XQST0022,
        /// The version of XQuery is not supported.
        XQST0031,
        /// The base URI is declared twice.
        XQST0032,
        /// A prefix is declared twice.
        XQST0033,
        /// A function is declared twice.
        XQST0034,
        /// The default collation is declared twice, or is unknown.
        XQST0038,
        /// Two parameters have the same name.
        XQST0039,
        /// A direct constructor has two attributes of the same name.
        XQST0040,
        /// A function or an annotation is in a reserved namespace.
        XQST0045,
        /// A module is imported twice.
        XQST0047,
        /// A declaration is outside the namespace of its library module.
        XQST0048,
        /// A variable is declared twice.
        XQST0049,
        /// The target of a cast is unknown.
        XQST0052,
        /// `copy-namespaces` is declared twice.
        XQST0055,
        /// A module cannot be found.
        XQST0059,
        /// A declared function is in no namespace.
        XQST0060,
        /// The ordering mode is declared twice.
        XQST0065,
        /// A default namespace is declared twice.
        XQST0066,
        /// The construction mode is declared twice.
        XQST0067,
        /// `boundary-space` is declared twice.
        XQST0068,
        /// The order of empty sequences is declared twice.
        XQST0069,
        /// A reserved prefix or namespace is bound.
        XQST0070,
        /// A direct constructor declares a prefix twice.
        XQST0071,
        /// `validate` is not supported.
        XQST0075,
        /// A clause names an unknown collation.
        XQST0076,
        /// An extension expression has no expression to fall back on.
        XQST0079,
        /// A direct constructor binds a prefix to no namespace.
        XQST0085,
        /// The name of an encoding is malformed.
        XQST0087,
        /// The namespace of a module is empty.
        XQST0088,
        /// A clause binds a variable twice.
        XQST0089,
        /// A character reference stands for no XML character.
        XQST0090,
        /// A grouping variable is not bound by its FLWOR.
        XQST0094,
        /// A property of a decimal format has an invalid value.
        XQST0097,
        /// Two properties of a decimal format have the same character.
        XQST0098,
        /// The context item is declared twice.
        XQST0099,
        /// A window clause binds a variable twice.
        XQST0103,
        /// A function has more than one of `%public` and `%private`.
        XQST0106,
        /// A library module has an output declaration.
        XQST0108,
        /// An output declaration names no serialization parameter.
        XQST0109,
        /// A serialization parameter is declared twice.
        XQST0110,
        /// A decimal format is declared twice.
        XQST0111,
        /// A library module gives the context item a value.
        XQST0113,
        /// A decimal format has a property twice.
        XQST0114,
        /// A variable has more than one of `%public` and `%private`.
        XQST0116,
        /// An end tag does not match its start tag.
        XQST0118,
        /// The parameter document cannot be read.
        XQST0119,
        /// An inline function is `%public` or `%private`.
        XQST0125,
        /// The namespace axis is not supported.
        XQST0134,
        /// An attribute or a namespace follows other content of its element.
        XQTY0024,
        /// A function or a map is the content of a node.
        XQTY0105,
    }
}
