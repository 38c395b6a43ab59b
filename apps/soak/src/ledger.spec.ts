import { Ledger } from './ledger.js';

describe('the ledger of the soak test', () => {
  let ledger: Ledger;
  const oldest = () => [0, 1].map((node) => ledger.beginRead(node).oldest[0]);
  const hit = (node: number) => ledger.sawHit(ledger.beginRead(node));

  beforeEach(() => {
    ledger = new Ledger(2, 1);
    hit(0);
    hit(1);
  });

  it('binds every node to a write once it has finished', () => {
    const write = ledger.beginWrite(0, 0);
    expect(oldest()).toEqual([0, 0]);
    write.finish();
    expect(oldest()).toEqual([1, 1]);
  });

  it('binds only the writer to a write that met an outage, until the writer serves a hit', () => {
    const write = ledger.beginWrite(0, 0);
    ledger.outageBegins();
    write.finish();
    ledger.outageEnds();
    hit(1);
    expect(oldest()).toEqual([1, 0]);
    hit(0);
    expect(oldest()).toEqual([1, 1]);
  });

  it('takes no hit as proof whose request is older than the write or the end of the outage', () => {
    ledger.outageBegins();
    const duringOutage = ledger.beginRead(0);
    ledger.outageEnds();
    ledger.sawHit(duringOutage);
    const beforeWrite = ledger.beginRead(0);
    ledger.beginWrite(0, 0).finish();
    ledger.sawHit(beforeWrite);
    expect(oldest()).toEqual([1, 0]);
  });
});
