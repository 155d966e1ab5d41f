/** Left-aligned columns. Without `widths`, each is as wide as its cells, and one more. */
export function formatTable(
  rows: readonly (readonly (string | number)[])[],
  widths?: readonly number[],
): string {
  const widthOf = (column: number): number =>
    1 + rows.reduce((widest, row) => Math.max(widest, String(row[column] ?? '').length), 0);
  const columns = widths ?? rows[0]?.map((_, column) => widthOf(column)) ?? [];
  return rows
    .map((row) => row.map((cell, column) => String(cell).padEnd(columns[column] ?? 0)).join(' '))
    .map((line) => line.trimEnd())
    .join('\n');
}
