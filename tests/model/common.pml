/*
 * What the models share. Each names its rules, properties and goals in an mtype, and run.ts sets:
 *
 *   WITHOUT, WITHOUT_TOO  rules to take out
 *   ONLY                  the one property or goal to look at, in place of all properties
 */
#ifndef WITHOUT
#define WITHOUT 0
#endif
#ifndef WITHOUT_TOO
#define WITHOUT_TOO 0
#endif
#ifndef ONLY
#define ONLY 0
#endif

#define has(rule) (WITHOUT != rule && WITHOUT_TOO != rule)
#define least(a, b) ((a) < (b) -> (a) : (b))

inline stop_if(name, found) {
  if
  :: found -> printf("found: %e\n", name); assert(false)
  :: else
  fi
}

#define check(property, holds) stop_if(property, ((ONLY == 0 || ONLY == property) && !(holds)))

/* A state that must be reachable. A model in which nothing happens would keep every property. */
#define goal(name, reached) stop_if(name, (ONLY == name && (reached)))
