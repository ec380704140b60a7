//! All access to files, URLs and databases.
