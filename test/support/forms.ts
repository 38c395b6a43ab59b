/** The body and `Content-Type` of a form with a text field and these files. */
export function formOf(...files: [content: string | Buffer, type: string][]): [Buffer, string] {
  const part = (rest: string) => `--cut\r\nContent-Disposition: form-data; ${rest}\r\n\r\n`;
  const pieces = [
    `${part('name="note"')}not a row\r\n`,
    ...files.flatMap(([content, type]) => [
      part(`name="file"; filename="rows"\r\nContent-Type: ${type}`),
      content,
      '\r\n',
    ]),
    '--cut--\r\n',
  ];
  return [
    Buffer.concat(pieces.map((piece) => Buffer.from(piece))),
    'multipart/form-data; boundary=cut',
  ];
}
