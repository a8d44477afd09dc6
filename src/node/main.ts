#!/usr/bin/env node
import { setFlagsFromString } from 'node:v8'
import { messageOf } from '../support/errors.ts'
import { run } from './cli.ts'

// V8 lets garbage grow to three times what is live, which would dwarf the cache's bound.
setFlagsFromString('--heap-growing-percent=25')

try {
  process.exitCode = await run(process.argv.slice(2), process.env)
} catch (error) {
  console.error(`fevm-gateway: ${messageOf(error)}`)
  process.exit(1)
}
