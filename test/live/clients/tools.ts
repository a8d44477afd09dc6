import { execFile } from 'node:child_process'
import { cpSync, mkdtempSync, readFileSync, rmSync, symlinkSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { type Hex, parseAbi } from 'viem'
import { afterAll } from 'vitest'
import { reader, url } from './endpoint.ts'

const here = (path: string) => fileURLToPath(new URL(path, import.meta.url))

/** The native program, since its npm launcher exits with 0 whatever happens. */
export const foundry = (tool: 'anvil' | 'cast' | 'forge') =>
  here(`../node_modules/@foundry-rs/${tool}-${process.platform}-${process.arch.replace('x64', 'amd64')}/bin/${tool}`)

/** A copy of the sample project for one file's tests. It is also the tools' home, so they share no caches. */
export function useProject(key: Hex) {
  const cwd = mkdtempSync(join(tmpdir(), 'clients-'))
  cpSync(here('project'), cwd, { recursive: true })
  symlinkSync(here('../node_modules'), join(cwd, 'node_modules'))
  afterAll(() => rmSync(cwd, { recursive: true }))
  const env = {
    PATH: process.env.PATH,
    HOME: cwd,
    RPC_URL: url,
    ETH_RPC_URL: url,
    PRIVATE_KEY: key,
    FOUNDRY_OFFLINE: 'true',
    HARDHAT_IGNITION_CONFIRM_DEPLOYMENT: 'false',
  }
  return {
    options: { cwd, env },
    run: async (program: string, ...args: string[]) =>
      (await promisify(execFile)(program, args, { cwd, env })).stdout.trim(),
    readJson: (path: string) => JSON.parse(readFileSync(join(cwd, path), 'utf8')),
  }
}

export const countAt = (address: string) =>
  reader.readContract({
    address: address as Hex,
    abi: parseAbi(['function count() view returns (uint256)']),
    functionName: 'count',
  })
