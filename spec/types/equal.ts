/** Compiles only if the two types are the same: `same<A, B>(true)`. */
export function same<Left, Right>(
  verdict: (<T>() => T extends Left ? 1 : 2) extends <T>() => T extends Right ? 1 : 2 ? true : false,
): boolean {
  return verdict;
}
