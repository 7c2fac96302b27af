# What all daemons share. The file `secret` comes from the Secret `rdfs`, which docs/deploy.md makes.
apiVersion: v1
kind: ConfigMap
metadata:
  name: rdfs
data:
  RDFS_NAMENODE: rdfs-namenode-0.rdfs-namenode:8020,rdfs-namenode-1.rdfs-namenode:8020,rdfs-namenode-2.rdfs-namenode:8020
  RDFS_SECURITY__SECRET_FILE: /etc/rdfs/secret
  RDFS_LOG__FORMAT: json
