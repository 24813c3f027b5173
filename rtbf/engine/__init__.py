"""The framer, and the stages in their order."""
