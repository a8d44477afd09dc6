import bundled from 'bundled-actors'
import type { OpenRunner } from '../calls/index.ts'
import { createInlineRunner, FvmUnsupported, toActorModule } from '../fvm/index.ts'

/** Workers compile no Wasm at run time, so the FVM has only the actors that the build has put in the bundle. */
export const runBundledActors: OpenRunner = (scheduler) =>
  createInlineRunner(scheduler, (code) => {
    const module = bundled[code]
    if (module) return toActorModule(module)
    throw new FvmUnsupported("lacks the chain's actors; run `fevm-gateway actors`, and deploy again")
  })
