//! Validation, deduplication and serializers.

pub mod solutions;
