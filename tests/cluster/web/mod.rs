//! WebHDFS, the dashboard and metrics.
