import { Reader, malformed } from './reader.ts';
import { Writer } from './writer.ts';

/** How one value is read and written. */
export interface Field<Value> {
  read(reader: Reader): Value;
  write(writer: Writer, value: Value): unknown;
}

export type Fields = Record<string, Field<unknown>>;
export type Values<Shape extends Fields> = { [Name in keyof Shape]: ReturnType<Shape[Name]['read']> };

/** A run of fields. It is a field itself, so it nests. */
export interface Struct<Value> extends Field<Value> {
  encode(value: Value): Buffer;
  /** Throws unless `data` holds exactly these fields. */
  decode(data: Buffer): Value;
}

/** A struct behind a message number. */
export interface Message<Value> {
  readonly number: number;
  encode(value: Value): Buffer;
  decode(payload: Buffer): Value;
}

export const byte: Field<number> = { read: (r) => r.byte(), write: (w, value) => w.byte(value) };
export const boolean: Field<boolean> = { read: (r) => r.boolean(), write: (w, value) => w.boolean(value) };
export const uint32: Field<number> = { read: (r) => r.uint32(), write: (w, value) => w.uint32(value) };
export const uint64: Field<bigint> = { read: (r) => r.uint64(), write: (w, value) => w.uint64(value) };
export const bytes: Field<Buffer> = { read: (r) => r.bytes(), write: (w, value) => w.bytes(value) };
export const text: Field<string> = { read: (r) => r.text(), write: (w, value) => w.text(value) };
export const nameList: Field<string[]> = { read: (r) => r.nameList(), write: (w, value) => w.nameList(value) };
export const mpint: Field<Buffer> = { read: (r) => r.mpint(), write: (w, value) => w.mpint(value) };
export const rest: Field<Buffer> = { read: (r) => r.rest(), write: (w, value) => w.raw(value) };

/** Text that is only ever shown. Peers send it in any encoding, and some leave it off the end. */
export const prose: Field<string> = {
  read: (r) => (r.remaining === 0 ? '' : r.bytes().toString()),
  write: (w, value) => w.text(value),
};

/** The language tag that ends a message. Nobody acts on it, so it may be missing, cut short or followed by more. */
export const lastLanguage: Field<string> = {
  read(reader) {
    const tail = reader.rest();
    return tail.length < 4 ? '' : tail.subarray(4, 4 + tail.readUInt32BE(0)).toString();
  },
  write: (w, value) => w.text(value),
};

export function fixed(length: number): Field<Buffer> {
  return { read: (r) => r.raw(length), write: (w, value) => w.raw(value) };
}

/** A uint32 count, then that many items. */
export function counted<Value>(item: Field<Value>, limit: number): Field<Value[]> {
  return {
    read(reader) {
      const count = reader.uint32();
      if (count > limit) throw malformed(`a list has ${count} items, and the limit is ${limit}`);
      return Array.from({ length: count }, () => item.read(reader));
    },
    write(writer, values) {
      writer.uint32(values.length);
      for (const value of values) item.write(writer, value);
    },
  };
}

/** Items up to the end of the data, with no count. */
export function repeated<Value>(item: Field<Value>, limit: number): Field<Value[]> {
  return {
    read(reader) {
      const values: Value[] = [];
      while (reader.remaining > 0) {
        if (values.length === limit) throw malformed(`a list has over ${limit} items`);
        values.push(item.read(reader));
      }
      return values;
    },
    write(writer, values) {
      for (const value of values) item.write(writer, value);
    },
  };
}

function encodeWith<Value>(field: Field<Value>, writer: Writer, value: Value): Buffer {
  field.write(writer, value);
  return writer.finish();
}

function decodeWith<Value>(field: Field<Value>, reader: Reader): Value {
  const value = field.read(reader);
  reader.end();
  return value;
}

export function struct<Shape extends Fields>(shape: Shape): Struct<Values<Shape>> {
  const entries = Object.entries(shape);
  const field: Field<Values<Shape>> = {
    read(reader) {
      const values: Record<string, unknown> = {};
      for (const [name, member] of entries) values[name] = member.read(reader);
      return values as Values<Shape>;
    },
    write(writer, values) {
      for (const [name, member] of entries) member.write(writer, values[name]);
    },
  };
  return {
    ...field,
    encode: (values) => encodeWith(field, new Writer(), values),
    decode: (data) => decodeWith(field, new Reader(data)),
  };
}

/** One declaration gives a message's type, its encoder and its bounded decoder. */
export function message<Shape extends Fields>(number: number, shape: Shape): Message<Values<Shape>> {
  const body = struct(shape);
  return {
    number,
    encode: (values) => encodeWith(body, new Writer().byte(number), values),
    decode(payload) {
      if (payload[0] !== number) throw malformed(`expected message ${number} and got ${payload[0]}`);
      return decodeWith(body, new Reader(payload, 1));
    },
  };
}
