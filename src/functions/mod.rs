//! The built-in functions, one file per chapter of their specification.
