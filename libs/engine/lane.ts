/** Lets a number of calls run at once. The others wait, first come first served. */
export class Lane {
  private running = 0;
  private waiting: (() => void)[] = [];
  /** The next ones, last first, so that taking one moves no other. */
  private next: (() => void)[] = [];

  constructor(private readonly width: number) {}

  /** Whoever has entered, at once or after the wait, must leave. */
  enter(): Promise<void> | undefined {
    if (this.running < this.width) return void this.running++;
    return new Promise((resolve) => this.waiting.push(resolve));
  }

  leave(): void {
    if (this.next.length === 0) [this.next, this.waiting] = [this.waiting.reverse(), this.next];
    const admit = this.next.pop();
    if (admit) admit();
    else this.running--;
  }
}
