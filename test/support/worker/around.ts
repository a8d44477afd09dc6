import { fileURLToPath } from 'node:url'
import { buildSync } from 'esbuild'
import { startWorkerd } from './workerd.ts'

/** Runs a module of this folder, with what it imports from the source, in the Worker's place. */
export function startWorkerdAround(name: string) {
  const { outputFiles } = buildSync({
    entryPoints: [fileURLToPath(new URL(name, import.meta.url))],
    bundle: true,
    format: 'esm',
    external: ['./worker.js', 'cloudflare:*', 'node:*'],
    write: false,
  })
  return startWorkerd({ settings: {}, wrapper: outputFiles[0].text })
}
