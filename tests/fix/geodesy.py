"""Great-circle navigation, which shares no code with rtbf's ellipsoid."""

import numpy as np

METRES_PER_DEGREE = 111_195


def course_deg(origin, place):
    """On a sphere that has the ellipsoid's local ratio of north to east distances."""
    middle = np.radians((origin[0] + place[0]) / 2)
    squared = 0.00669438
    north = (place[0] - origin[0]) * (1 - squared) / (1 - squared * np.sin(middle) ** 2)
    turn = (place[1] - origin[1] + 180) % 360 - 180
    convergence = turn * np.sin(middle) / 2
    return (np.degrees(np.arctan2(turn * np.cos(middle), north)) - convergence) % 360


def east_north_m(origin, place):
    turn = (place[1] - origin[1] + 180) % 360 - 180
    return METRES_PER_DEGREE * np.array(
        [turn * np.cos(np.radians(origin[0])), place[0] - origin[0]]
    )


def inside_ellipse(truth, place, major_m, minor_m, major_bearing_deg):
    angle = np.radians(major_bearing_deg)
    east, north = east_north_m(place, truth)
    along = east * np.sin(angle) + north * np.cos(angle)
    across = east * np.cos(angle) - north * np.sin(angle)
    return np.hypot(along / major_m, across / minor_m) <= 1
