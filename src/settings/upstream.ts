import { choice, list, text } from './setting.ts'

export const upstreamSettings = {
  upstream: list("A node's native API: an http(s) or ws(s) URL, or the form of FULLNODE_API_INFO", 'URL'),
  token: text('The API token for upstreams that name none themselves', 'TOKEN', undefined),
  network: choice('Use a public endpoint of this network', ['mainnet', 'calibration'], undefined),
}
