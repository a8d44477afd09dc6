#!/usr/bin/env node
import { run } from '../cli/index.ts'
import { messageOf } from '../support/index.ts'

try {
  process.exitCode = await run(process.argv.slice(2), process.env)
} catch (error) {
  console.error(`fevm-gateway: ${messageOf(error)}`)
  process.exit(1)
}
