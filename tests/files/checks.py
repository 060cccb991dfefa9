def variances_of(reading, place=0):
    rows = reading.series[place].measures()
    return rows["realized_variance"][rows["bars"] > 0].tolist()


def is_quiet(reading):
    return (reading.warnings, reading.refused) == ([], {})


def stamped(frame, pattern, zone="America/New_York"):
    return frame.assign(timestamp=frame["timestamp"].dt.tz_convert(zone).dt.strftime(pattern))
