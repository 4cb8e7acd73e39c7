apiVersion: v2
name: mixcascade
description: Mix cascades for anonymous TCP traffic, with their directory and certificate validation
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: '>=1.30.0-0'
keywords: [anonymity, mix, proxy, x509]
