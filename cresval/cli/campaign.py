"""The four steps of a campaign."""
