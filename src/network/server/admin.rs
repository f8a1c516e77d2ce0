//! The plain HTTP port for metrics and probes.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use axum::Router;
use axum::extract::State;
use axum::response::IntoResponse;
use axum::routing::get;
use http::StatusCode;
use http::header::CONTENT_TYPE;
use tokio::net::TcpListener;

use super::scrape::render;
use super::shared::Shared;

const UPKEEP_PERIOD: Duration = Duration::from_secs(1);

pub(super) async fn serve(listener: TcpListener, shared: Arc<Shared>) {
    let routes = Router::new()
        .route("/metrics", get(scrape))
        .route("/readyz", get(readiness))
        .route("/livez", get("live\n"))
        .fallback((StatusCode::NOT_FOUND, "try /metrics, /readyz or /livez\n"))
        .with_state(shared.clone());
    let upkeep = async {
        loop {
            tokio::time::sleep(UPKEEP_PERIOD).await;
            shared.metrics.upkeep();
        }
    };
    // Neither ends by itself.
    tokio::select! {
        _ = axum::serve(listener, routes) => {}
        () = upkeep => {}
    }
}

async fn scrape(State(shared): State<Arc<Shared>>) -> Result<impl IntoResponse, StatusCode> {
    let text = tokio::task::spawn_blocking(move || render(&shared)).await;
    let text = text.map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)?;
    Ok(([(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text))
}

async fn readiness(State(shared): State<Arc<Shared>>) -> (StatusCode, &'static str) {
    match shared.ready.load(Ordering::Relaxed) {
        true => (StatusCode::OK, "ready\n"),
        false => (StatusCode::SERVICE_UNAVAILABLE, "draining\n"),
    }
}
