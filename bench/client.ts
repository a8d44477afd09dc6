export const bodyOf = (method, params) => JSON.stringify({ jsonrpc: '2.0', id: 1, method, params })

export async function post(url, body) {
  const response = await fetch(url, { method: 'POST', headers: { 'content-type': 'application/json' }, body })
  return response.text()
}

export async function call(url, method, ...params) {
  const { result, error } = JSON.parse(await post(url, bodyOf(method, params)))
  if (error) throw new Error(`${url} answered ${method} with: ${error.message}`)
  return result
}

export const median = (values) => values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)]

export function markdownTable(header, rows) {
  const line = (cells) => `| ${cells.join(' | ')} |`
  return [line(header), line(header.map((_, column) => (column ? '--:' : '---'))), ...rows.map(line)].join('\n')
}
