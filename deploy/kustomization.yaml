# kubectl apply --kustomize deploy
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: barc
resources:
  - kubernetes/receiver.yaml
  - kubernetes/envoy.yaml
configMapGenerator:
  - name: envoy
    files: [envoy.yaml]
images:
  # Set these to where you pushed the image.
  - name: barc
    newName: barc
    newTag: local
