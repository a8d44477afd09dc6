/** What `fevm-gateway actors` has written, by the CID of each actor's code. wrangler.toml names the file. */
declare module 'bundled-actors' {
  const modules: Record<string, WebAssembly.Module | undefined>
  export default modules
}
