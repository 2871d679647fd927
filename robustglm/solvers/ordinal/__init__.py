"""The cumulative-link likelihood and its maximum."""
