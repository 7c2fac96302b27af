//! What the file browser needs that WebHDFS does not give.

use std::sync::Arc;

use axum::Json;
use axum::body::Body;
use axum::extract::State;
use axum::http::request::Parts;
use futures::TryStreamExt;
use http_body_util::{BodyExt, Limited};
use rdfs_client::admin::BlockHealth;
use serde_json::{Value, json};
use tokio::time::timeout;

use crate::exception::{Answer, Class};
use crate::gateway::Gateway;
use crate::query::Query;
use crate::webhdfs;

const MAX_BLOCKS_SHOWN: usize = 500;
/// Room for the longest path, encoded, and a token.
const MAX_FORM_BYTES: usize = 64 << 10;

/// A file's blocks, with their replicas by name and what is wrong with them.
pub async fn blocks(State(gateway): State<Arc<Gateway>>, head: Parts) -> Answer<Json<Value>> {
    let query = Query::of(&head)?;
    let mut pages = gateway.caller(&head, &query)?.client.admin().fsck(query.path("path")?, true).await?;
    let mut blocks = Vec::new();
    while blocks.len() <= MAX_BLOCKS_SHOWN
        && let Some(page) = pages.try_next().await?
    {
        blocks.extend(page.block_list);
    }
    let shown: Vec<_> = blocks.iter().take(MAX_BLOCKS_SHOWN).map(block).collect();
    Ok(Json(json!({"blocks": shown, "more": blocks.len() > MAX_BLOCKS_SHOWN})))
}

fn block(health: &BlockHealth) -> Value {
    let block = health.block.unwrap_or_default();
    let replicas: Vec<_> = health.replicas.iter().map(|node| json!({"name": node.name, "rack": node.rack})).collect();
    json!({
        "index": health.index,
        "id": block.id.to_string(),
        "length": block.length,
        "replicas": replicas,
        "corrupt": health.corrupt,
        "problem": health.problem,
    })
}

/// A download whose token comes in a form, because a browser keeps the URL of everything that it saves.
pub async fn download(State(gateway): State<Arc<Gateway>>, head: Parts, body: Body) -> Answer {
    let form = timeout(gateway.settings.idle_timeout, Limited::new(body, MAX_FORM_BYTES).collect()).await;
    let Ok(Ok(form)) = form else { return Err(Class::ILLEGAL_ARGUMENT.saying("the form is too long, or too slow")) };
    let form = Query::parse(&String::from_utf8_lossy(&form.to_bytes()))?;
    let caller = gateway.caller(&head, &form)?;
    // The path is in the URL, since a form would change the line ends in a name.
    webhdfs::download(&caller.client, &Query::of(&head)?.path("path")?, 0, None).await
}

/// As `rdfs rm -r`, with the trash that WebHDFS passes by.
pub async fn remove(State(gateway): State<Arc<Gateway>>, head: Parts) -> Answer<Json<Value>> {
    let query = Query::of(&head)?;
    let trash = gateway.caller(&head, &query)?.client.trash(query.path("path")?, true).await?;
    Ok(Json(json!({"trash": trash})))
}
