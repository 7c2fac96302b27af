//! Every decision that rdfs makes about replicas.
