apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [gateway.yaml, redis.yaml]
images:
  # Where you pushed the image.
  - name: fevm-gateway
    newName: registry.example.com/fevm-gateway
    newTag: 0.2.0
configMapGenerator:
  - name: fevm-gateway
    literals:
      - FEVM_GATEWAY_UPSTREAM=http://lotus:1234/rpc/v1
      - FEVM_GATEWAY_REDIS=redis://fevm-gateway-redis:6379
