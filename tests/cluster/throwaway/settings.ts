import { BASE } from './base-images';

/** All of these exist only inside the namespaces that isolate.sh makes. */
export const NETWORK = {
  node: '192.0.2.1',
  pods: '10.244.0.0/24',
  services: '10.96.0.0/16',
  apiService: '10.96.0.1',
  dnsService: '10.96.0.10',
};
export const API_SERVER = `https://${NETWORK.node}:6443`;
export const CONTEXT = 'throwaway';
export const CNI_PLUGINS = '/usr/lib/cni';

export const kubeconfig = (ca, token) => ({
  apiVersion: 'v1',
  kind: 'Config',
  'current-context': CONTEXT,
  clusters: [{ name: CONTEXT, cluster: { server: API_SERVER, 'certificate-authority': ca } }],
  users: [{ name: CONTEXT, user: { token } }],
  contexts: [{ name: CONTEXT, context: { cluster: CONTEXT, user: CONTEXT } }],
});

export const cniConfig = {
  cniVersion: '1.0.0',
  name: 'pods',
  plugins: [
    {
      type: 'bridge',
      bridge: 'pods',
      isDefaultGateway: true,
      hairpinMode: true,
      ipam: { type: 'host-local', subnet: NETWORK.pods },
    },
  ],
};

export const containerdConfig = (folder) => `
version = 2
disabled_plugins = ["io.containerd.internal.v1.opt"]
[plugins."io.containerd.grpc.v1.cri"]
sandbox_image = "${BASE}/pause:latest"
# AppArmor's profiles are machine-wide.
disable_apparmor = true
restrict_oom_score_adj = true
[plugins."io.containerd.grpc.v1.cri".cni]
bin_dir = "${CNI_PLUGINS}"
conf_dir = "${folder}/cni"
`;

export const kubeletConfig = (folder) => ({
  apiVersion: 'kubelet.config.k8s.io/v1beta1',
  kind: 'KubeletConfiguration',
  authentication: { anonymous: { enabled: true }, webhook: { enabled: false } },
  authorization: { mode: 'AlwaysAllow' },
  cgroupDriver: 'cgroupfs',
  clusterDNS: [NETWORK.dnsService],
  clusterDomain: 'cluster.local',
  resolvConf: '',
  failSwapOn: false,
  oomScoreAdj: 0,
  volumePluginDir: `${folder}/plugins`,
  // No image could be pulled again, so none is collected, however full the disk.
  imageGCHighThresholdPercent: 100,
  evictionHard: { 'memory.available': '100Mi' },
  // How soon a changed Secret reaches its pods. The default is a minute.
  syncFrequency: '10s',
});
