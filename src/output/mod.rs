//! Validation, deduplication and serializers.
