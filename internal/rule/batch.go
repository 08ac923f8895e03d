package rule

// Change sets a rule, or deletes the rule with its key.
type Change struct {
	Rule
	Delete bool
}

// Batch is a list of changes that take effect in order and all at once.
type Batch []Change

// Set adds a rule, or replaces the one with its key and keeps its counters.
func (b *Batch) Set(r Rule) { *b = append(*b, Change{Rule: r}) }

// Delete removes a rule, if it is there.
func (b *Batch) Delete(k Key) { *b = append(*b, Change{Rule: Rule{Key: k}, Delete: true}) }

// Replace adds the changes that turn the rules of before into those of after.
func (b *Batch) Replace(before, after []Rule) {
	old := make(map[Key]Rule, len(before))
	for _, r := range before {
		old[r.Key] = r
	}
	kept := make(map[Key]bool, len(after))
	for _, r := range after {
		if was, ok := old[r.Key]; !kept[r.Key] && (!ok || !was.Equal(r)) {
			b.Set(r)
		}
		kept[r.Key] = true
	}
	for _, r := range before {
		if !kept[r.Key] {
			b.Delete(r.Key)
		}
	}
}
