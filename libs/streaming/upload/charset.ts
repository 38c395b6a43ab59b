import { MIMEType, TextDecoder } from 'node:util';
import { BadRequestException, UnsupportedMediaTypeException } from '@nestjs/common';
import iconv from 'iconv-lite';
import { is } from '../../options/index.js';

const SIGNATURE_LENGTH = 4;
const GZIP_SIGNATURE = '1f8b08';
/** A zip archive, as .xlsx and .ods are, and the container of .xls. */
const WORKBOOK_SIGNATURES = ['504b0304', 'd0cf11e0'];

// Longest first: the mark of UTF-32LE starts with that of UTF-16LE.
const BYTE_ORDER_MARKS = Object.entries({
  'utf-32le': 'fffe0000',
  'utf-32be': '0000feff',
  'utf-8': 'efbbbf',
  'utf-16le': 'fffe',
  'utf-16be': 'feff',
});

/** The charset that `Content-Type` names, or UTF-8. */
export function declaredCharset(contentType: string | undefined): string {
  return charsetNamed(charsetParameter(contentType)?.trim() || 'utf-8');
}

export function charsetNamed(name: string): string {
  const label = name.trim().toLowerCase();
  // The Encoding Standard reads ASCII as windows-1252, which would let any byte through.
  const charset = label.includes('ascii') || label === 'utf-16' ? label : standardName(label);
  // iconv-lite also knows these ways to write bytes as text, which are not charsets.
  if (iconv.encodingExists(charset) && !/base\W*64|hex|binary|utf\W*7/.test(label)) return charset;
  throw new UnsupportedMediaTypeException(`The charset ${JSON.stringify(label)} is not supported`);
}

export function extendsAscii(label: unknown): boolean {
  try {
    return is.text.test(label) && iconv.encode('a', charsetNamed(label as string)).length === 1;
  } catch {
    return false;
  }
}

/** Whether `start` is too short for `detectCharset`: more bytes could make it a signature. */
export function mayGrowIntoSignature(start: Buffer): boolean {
  const hex = start.toString('hex', 0, SIGNATURE_LENGTH);
  const signatures = [
    GZIP_SIGNATURE,
    ...WORKBOOK_SIGNATURES,
    ...BYTE_ORDER_MARKS.map(([, mark]) => mark),
  ];
  return signatures.some((signature) => signature !== hex && signature.startsWith(hex));
}

/** A byte-order mark beats the declaration, as in the Encoding Standard. */
export function detectCharset(start: Buffer, declared: string): string {
  const signature = start.toString('hex', 0, SIGNATURE_LENGTH);
  if (signature.startsWith(GZIP_SIGNATURE)) {
    throw new BadRequestException('The body is gzip data: send it with Content-Encoding: gzip');
  }
  if (WORKBOOK_SIGNATURES.includes(signature)) throw notText();
  const marked = BYTE_ORDER_MARKS.find(([, mark]) => signature.startsWith(mark));
  if (marked) return marked[0];
  if (declared === 'utf-16') return start[0] === 0 ? 'utf-16be' : 'utf-16le';
  return declared;
}

export const notText = (): Error =>
  new UnsupportedMediaTypeException(
    'The upload is a workbook (.xlsx, .xls or .ods) or a zip archive, and not text. Save the sheet as CSV',
  );

function charsetParameter(contentType: string | undefined): string | null {
  try {
    return contentType ? new MIMEType(contentType).params.get('charset') : null;
  } catch {
    throw new UnsupportedMediaTypeException('Content-Type is not a valid media type');
  }
}

function standardName(label: string): string {
  try {
    return new TextDecoder(label).encoding;
  } catch {
    return label;
  }
}
