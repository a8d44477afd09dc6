// Usage: npm run fuzz -- MINUTES [TARGET...]
import fc from 'fast-check'
import { TARGETS } from './targets.ts'

const [minutes = '10', ...names] = process.argv.slice(2)

for (const name of names.length ? names : Object.keys(TARGETS)) {
  const property = TARGETS[name]()
  const end = Date.now() + Number(minutes) * 60_000
  let inputs = 0
  for (let seed = Date.now(); Date.now() < end; seed++, inputs += 5000) fc.assert(property, { seed, numRuns: 5000 })
  console.log(`${name}: ${inputs} inputs in ${minutes} minutes, no finding`)
}
