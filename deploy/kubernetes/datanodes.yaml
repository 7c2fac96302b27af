# Six DataNodes, at most one on a machine. Each one's rack is its node's label
# topology.kubernetes.io/zone, which Kubernetes 1.35 and later copy onto the pod.
apiVersion: v1
kind: Service
metadata:
  name: rdfs-datanode
spec:
  clusterIP: None
  # A pod turns ready only after the others have reached it by its name.
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: rdfs, app.kubernetes.io/component: datanode}
  ports:
    - {name: grpc, port: 9866}
    - {name: http, port: 9864}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: rdfs-datanode
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: rdfs, app.kubernetes.io/component: datanode}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: rdfs-datanode
spec:
  serviceName: rdfs-datanode
  replicas: 6
  podManagementPolicy: Parallel
  selector:
    matchLabels: &labels {app.kubernetes.io/name: rdfs, app.kubernetes.io/component: datanode}
  template:
    metadata:
      labels: *labels
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext: {runAsNonRoot: true, fsGroup: 65532, fsGroupChangePolicy: OnRootMismatch}
      topologySpreadConstraints:
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: DoNotSchedule
          labelSelector: {matchLabels: *labels}
      affinity:
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - {topologyKey: kubernetes.io/hostname, labelSelector: {matchLabels: *labels}}
      containers:
        - name: datanode
          image: rdfs:local
          args: [datanode]
          envFrom:
            - configMapRef: {name: rdfs}
          env:
            - name: POD
              valueFrom: {fieldRef: {fieldPath: "metadata.name"}}
            - name: NAMESPACE
              valueFrom: {fieldRef: {fieldPath: "metadata.namespace"}}
            - name: ZONE
              valueFrom: {fieldRef: {fieldPath: "metadata.labels['topology.kubernetes.io/zone']"}}
            - {name: RDFS_DATANODE__NAME, value: "$(POD)"}
            - {name: RDFS_DATANODE__RACK, value: "/$(ZONE)"}
            - {name: RDFS_DATANODE__ADVERTISE, value: "$(POD).rdfs-datanode.$(NAMESPACE):9866"}
            - {name: RDFS_DATANODE__DIRS, value: "/data/datanode"}
            - {name: RDFS_DATANODE__LISTEN, value: "0.0.0.0:9866"}
            - {name: RDFS_DATANODE__HTTP_LISTEN, value: "0.0.0.0:9864"}
          ports:
            - {name: grpc, containerPort: 9866}
            - {name: http, containerPort: 9864}
          readinessProbe:
            httpGet: {path: /ready, port: http}
          resources:
            requests: {cpu: 500m, memory: 256Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: secret, mountPath: /etc/rdfs, readOnly: true}
      volumes:
        - name: secret
          secret: {secretName: rdfs}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 100Gi}
