apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [settings.yaml, namenodes.yaml, datanodes.yaml]
images:
  # Where you have pushed the image that deploy/Dockerfile builds.
  - {name: rdfs, newName: registry.example.com/rdfs, newTag: 0.1.0}
