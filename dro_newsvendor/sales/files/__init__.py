"""From paths, streams and frames to tables with named columns."""
