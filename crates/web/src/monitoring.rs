//! `/metrics`, `/health` and `/ready`. They need no token, and name no file and no user.

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::http::{StatusCode, header::CONTENT_TYPE};
use axum::routing::get;
use metrics::{describe_gauge, gauge};
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusHandle};
use rdfs_core::{Error, Result, Timestamp};

const BUCKET_SECONDS: [f64; 10] = [0.001, 0.005, 0.025, 0.1, 0.25, 1.0, 2.5, 10.0, 60.0, 600.0];
const UPKEEP_INTERVAL: Duration = Duration::from_secs(5);

/// Everything that the process records through the `metrics` facade.
#[derive(Clone)]
pub struct Metrics(PrometheusHandle);

impl Metrics {
    pub fn install() -> Result<Self> {
        let handle = PrometheusBuilder::new()
            .set_buckets(&BUCKET_SECONDS)
            .and_then(PrometheusBuilder::install_recorder)
            .map_err(|error| Error::invalid(format!("cannot record metrics: {error}")))?;
        describe_gauge!("rdfs_build_info", "Always 1, with the version as a label.");
        gauge!("rdfs_build_info", "version" => env!("CARGO_PKG_VERSION")).set(1);
        describe_gauge!("rdfs_start_time_seconds", "When the daemon started, in seconds since 1970.");
        gauge!("rdfs_start_time_seconds").set((Timestamp::now().0 / 1000) as f64);
        describe_gauge!("rdfs_ready", "1 if /ready answers 200.");
        Ok(Self(handle))
    }

    /// Folds samples into their buckets, so that they do not pile up where nobody scrapes.
    pub async fn keep_up(&self) {
        loop {
            tokio::time::sleep(UPKEEP_INTERVAL).await;
            self.0.run_upkeep();
        }
    }
}

pub fn routes(metrics: Metrics, ready: Arc<dyn Fn() -> Result<()> + Send + Sync>) -> Router {
    let scrape = {
        let ready = ready.clone();
        move || async move {
            gauge!("rdfs_ready").set(u8::from(ready().is_ok()));
            ([(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], metrics.0.render())
        }
    };
    let readiness = move || async move {
        match ready() {
            Ok(()) => (StatusCode::OK, "ready\n".to_owned()),
            Err(why) => (StatusCode::SERVICE_UNAVAILABLE, format!("{why}\n")),
        }
    };
    Router::new().route("/metrics", get(scrape)).route("/health", get("ok\n")).route("/ready", get(readiness))
}
