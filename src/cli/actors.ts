import { mkdir, readdir, rm, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { assembleGateway } from '../app.ts'
import type { Chain } from '../chain/index.ts'
import { decodeManifest } from '../codec/actor-state.ts'
import { manifestAfter, meter } from '../fvm/index.ts'
import { createServerRuntime } from '../node/runtime.ts'
import type { Command } from './command.ts'

/** Writes the metered actors of the node's newest state, and the module by which a Worker imports them. */
async function writeActors(chain: Chain, folder: string): Promise<number> {
  const manifest = await manifestAfter(chain, await chain.rounds.get('latest'))
  const codes = decodeManifest(await chain.readObject(manifest)).map(([, code]) => code)
  const modules = await Promise.all(codes.map(async (code) => ({ code, wasm: meter(await chain.readObject(code)) })))

  await mkdir(folder, { recursive: true })
  for (const name of await readdir(folder)) if (/^bafk\w+\.wasm$/.test(name)) await rm(join(folder, name))
  for (const { code, wasm } of modules) await writeFile(join(folder, `${code}.wasm`), wasm)
  const imports = codes.map((code) => `import ${code} from './${code}.wasm'\n`)
  await writeFile(join(folder, 'index.js'), `${imports.join('')}export default { ${codes.join(', ')} }\n`)
  return codes.length
}

export const actors: Command = {
  name: 'actors',
  usage: '[--out FOLDER]',
  summary: "Write the chain's built-in actors for a Worker's bundle",
  options: ['out'],
  async run({ settings, options: { out = 'actors' } }) {
    if (settings.demo) throw new Error('the recording holds no actors; name a node with --upstream or --network')
    const gateway = assembleGateway({ ...settings, redis: undefined }, { runtime: createServerRuntime(settings) })
    try {
      console.log(`Wrote ${await writeActors(gateway.services.chain, out)} actors to ${out}.`)
      return 0
    } finally {
      await gateway.close()
    }
  },
}
