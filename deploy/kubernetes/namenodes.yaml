# Three NameNodes, in different zones where there are enough.
apiVersion: v1
kind: Service
metadata:
  name: rdfs-namenode
spec:
  clusterIP: None
  # A pod turns ready only after the others have reached it by its name.
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: rdfs, app.kubernetes.io/component: namenode}
  ports:
    - {name: grpc, port: 8020}
    - {name: http, port: 9870}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: rdfs-namenode
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: rdfs, app.kubernetes.io/component: namenode}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: rdfs-namenode
spec:
  serviceName: rdfs-namenode
  replicas: 3
  podManagementPolicy: Parallel
  selector:
    matchLabels: &labels {app.kubernetes.io/name: rdfs, app.kubernetes.io/component: namenode}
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
        - name: namenode
          image: rdfs:local
          args: [namenode]
          envFrom:
            - configMapRef: {name: rdfs}
          env:
            - name: POD
              valueFrom: {fieldRef: {fieldPath: "metadata.name"}}
            - {name: RDFS_NAMENODE__NAME, value: "$(POD)"}
            - {name: RDFS_NAMENODE__ADVERTISE, value: "$(POD).rdfs-namenode:8020"}
            - {name: RDFS_NAMENODE__PEERS, value: "$(RDFS_NAMENODE)"}
            - {name: RDFS_NAMENODE__DIR, value: "/data/namenode"}
            - {name: RDFS_NAMENODE__LISTEN, value: "0.0.0.0:8020"}
            - {name: RDFS_NAMENODE__HTTP_LISTEN, value: "0.0.0.0:9870"}
          ports:
            - {name: grpc, containerPort: 8020}
            - {name: http, containerPort: 9870}
          readinessProbe:
            httpGet: {path: /ready, port: http}
          resources:
            requests: {cpu: 500m, memory: 1Gi}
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
          requests: {storage: 10Gi}
