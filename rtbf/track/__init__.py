"""Tracks from detections: filtering, association and track life."""
