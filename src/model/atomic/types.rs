//! The built-in atomic types and how they derive from each other.

use std::fmt;

macro_rules! atomic_types {
    ($($variant:ident $name:literal : $base:ident,)*) => {
        /// A built-in atomic type, or one of the unions `xs:numeric` and `xs:error`.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum AtomicType {
            $($variant,)*
        }

        impl AtomicType {
            pub const ALL: &'static [Self] = &[$(Self::$variant,)*];

            pub fn from_local_name(name: &str) -> Option<Self> {
                match name {
                    $($name => Some(Self::$variant),)*
                    _ => None,
                }
            }

            pub fn local_name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }

            /// The IRI by which RDF names it as a datatype.
            pub fn iri(self) -> &'static str {
                match self {
                    $(Self::$variant => concat!("http://www.w3.org/2001/XMLSchema#", $name),)*
                }
            }

            /// The type that this one restricts. `xs:anyAtomicType` is its own base.
            pub const fn base(self) -> Self {
                match self {
                    $(Self::$variant => Self::$base,)*
                }
            }
        }
    };
}

atomic_types! {
    AnyAtomic "anyAtomicType": AnyAtomic,
    UntypedAtomic "untypedAtomic": AnyAtomic,
    String "string": AnyAtomic,
    NormalizedString "normalizedString": String,
    Token "token": NormalizedString,
    Language "language": Token,
    NmToken "NMTOKEN": Token,
    Name "Name": Token,
    NcName "NCName": Name,
    Id "ID": NcName,
    IdRef "IDREF": NcName,
    Entity "ENTITY": NcName,
    Boolean "boolean": AnyAtomic,
    Decimal "decimal": AnyAtomic,
    Integer "integer": Decimal,
    NonPositiveInteger "nonPositiveInteger": Integer,
    NegativeInteger "negativeInteger": NonPositiveInteger,
    Long "long": Integer,
    Int "int": Long,
    Short "short": Int,
    Byte "byte": Short,
    NonNegativeInteger "nonNegativeInteger": Integer,
    PositiveInteger "positiveInteger": NonNegativeInteger,
    UnsignedLong "unsignedLong": NonNegativeInteger,
    UnsignedInt "unsignedInt": UnsignedLong,
    UnsignedShort "unsignedShort": UnsignedInt,
    UnsignedByte "unsignedByte": UnsignedShort,
    Float "float": AnyAtomic,
    Double "double": AnyAtomic,
    Duration "duration": AnyAtomic,
    YearMonthDuration "yearMonthDuration": Duration,
    DayTimeDuration "dayTimeDuration": Duration,
    DateTime "dateTime": AnyAtomic,
    DateTimeStamp "dateTimeStamp": DateTime,
    Date "date": AnyAtomic,
    Time "time": AnyAtomic,
    GYearMonth "gYearMonth": AnyAtomic,
    GYear "gYear": AnyAtomic,
    GMonthDay "gMonthDay": AnyAtomic,
    GDay "gDay": AnyAtomic,
    GMonth "gMonth": AnyAtomic,
    HexBinary "hexBinary": AnyAtomic,
    Base64Binary "base64Binary": AnyAtomic,
    AnyUri "anyURI": AnyAtomic,
    QName "QName": AnyAtomic,
    Notation "NOTATION": AnyAtomic,
    Numeric "numeric": AnyAtomic,
    Error "error": AnyAtomic,
}

/// For each type, one bit per type that it derives from, so that a type check is a single test.
static SUPERTYPES: [u64; AtomicType::ALL.len()] = {
    let mut table = [0; AtomicType::ALL.len()];
    let mut index = 0;
    while index < table.len() {
        // A base is always listed before the types derived from it.
        table[index] = (1 << index) | table[AtomicType::ALL[index].base() as usize];
        if matches!(AtomicType::ALL[index], AtomicType::Decimal | AtomicType::Float | AtomicType::Double) {
            table[index] |= 1 << AtomicType::Numeric as usize;
        }
        index += 1;
    }
    // A union without members is a subtype of everything.
    table[AtomicType::Error as usize] = u64::MAX;
    table
};

impl AtomicType {
    /// Whether every value of this type is also one of `other`.
    #[inline]
    pub fn derives_from(self, other: Self) -> bool {
        SUPERTYPES[self as usize] >> other as usize & 1 == 1
    }

    /// The primitive type of XML Schema, which for `xs:integer` is `xs:decimal`.
    pub fn primitive(mut self) -> Self {
        while self.base() != Self::AnyAtomic {
            self = self.base();
        }
        self
    }

    #[inline]
    pub fn is_numeric(self) -> bool {
        self != Self::Error && self.derives_from(Self::Numeric)
    }

    /// The least and greatest value of a type derived from `xs:integer`, where it has them.
    pub(super) fn integer_bounds(self) -> (Option<i128>, Option<i128>) {
        let between = |least: i128, greatest: i128| (Some(least), Some(greatest));
        match self {
            Self::NonPositiveInteger => (None, Some(0)),
            Self::NegativeInteger => (None, Some(-1)),
            Self::NonNegativeInteger => (Some(0), None),
            Self::PositiveInteger => (Some(1), None),
            Self::Long => between(i64::MIN.into(), i64::MAX.into()),
            Self::Int => between(i32::MIN.into(), i32::MAX.into()),
            Self::Short => between(i16::MIN.into(), i16::MAX.into()),
            Self::Byte => between(i8::MIN.into(), i8::MAX.into()),
            Self::UnsignedLong => between(0, u64::MAX.into()),
            Self::UnsignedInt => between(0, u32::MAX.into()),
            Self::UnsignedShort => between(0, u16::MAX.into()),
            Self::UnsignedByte => between(0, u8::MAX.into()),
            _ => (None, None),
        }
    }

    /// Whether this is `xs:dateTime`, `xs:date`, `xs:time` or one of the Gregorian fragments.
    pub fn is_calendar(self) -> bool {
        self.has_year() || self.has_month() || self.has_day() || self.has_time()
    }

    pub fn has_year(self) -> bool {
        matches!(self, Self::DateTime | Self::DateTimeStamp | Self::Date | Self::GYearMonth | Self::GYear)
    }

    pub fn has_month(self) -> bool {
        matches!(
            self,
            Self::DateTime | Self::DateTimeStamp | Self::Date | Self::GYearMonth | Self::GMonthDay | Self::GMonth
        )
    }

    pub fn has_day(self) -> bool {
        matches!(self, Self::DateTime | Self::DateTimeStamp | Self::Date | Self::GMonthDay | Self::GDay)
    }

    pub fn has_time(self) -> bool {
        matches!(self, Self::DateTime | Self::DateTimeStamp | Self::Time)
    }
}

impl fmt::Display for AtomicType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "xs:{}", self.local_name())
    }
}
