"""Theory against simulation: statistics, plots and the report."""
