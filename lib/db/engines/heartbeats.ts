/** Signs of life from the holders of leases and claims. No writer can keep one waiting. */
export interface Heartbeats {
  /** Records that a holder counts as alive until a time, in milliseconds. */
  write(holder: string, aliveUntil: number): Promise<void>;
  /** Returns that time. It is 0 for an unknown holder, and may be once the time has passed. */
  read(holder: string): Promise<number>;
  remove(holder: string): Promise<void>;
  /**
   * Each of these is called after every statement, on an engine that answers without letting timers
   * fire. A long run of statements would otherwise leave no chance to write a heartbeat.
   */
  afterStatement?: Set<() => void>;
}
