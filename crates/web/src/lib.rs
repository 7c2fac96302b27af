//! WebHDFS, the dashboard and metrics of rdfs.
