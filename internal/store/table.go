package store

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
)

// Content is every table at one moment. It never changes, so any goroutine may
// read it. A nil *Content is empty.
type Content struct {
	revision uint64
	tables   map[string]*rows
}

// rows is replaced whenever its table changes, so pointers tell what has.
type rows struct {
	values map[string]json.RawMessage
	bytes  int
}

// View is a *Content or a *Tx.
type View interface {
	table(name string) map[string]json.RawMessage
}

func (c *Content) rows(name string) *rows {
	if c == nil {
		return nil
	}
	return c.tables[name]
}

func (c *Content) table(name string) map[string]json.RawMessage {
	if r := c.rows(name); r != nil {
		return r.values
	}
	return nil
}

// Revision counts the changes that led to the content.
func (c *Content) Revision() uint64 {
	if c == nil {
		return 0
	}
	return c.revision
}

func (c *Content) bytes() (n int) {
	for _, r := range c.tables {
		n += r.bytes
	}
	return n
}

// write sets a key, or with no value deletes it.
type write struct {
	Table string          `json:"table"`
	Key   string          `json:"key"`
	Value json.RawMessage `json:"value,omitempty"`
}

// with returns the next revision.
func (c *Content) with(writes []write) *Content {
	tx := begin(c)
	for _, w := range writes {
		tx.write(w)
	}
	return tx.next
}

// Tx is a transaction. It reads what it has written.
type Tx struct {
	base, next *Content
	writes     []write
	err        error
}

func begin(base *Content) *Tx {
	next := &Content{revision: base.Revision() + 1, tables: map[string]*rows{}}
	if base != nil {
		maps.Copy(next.tables, base.tables)
	}
	return &Tx{base: base, next: next}
}

func (tx *Tx) table(name string) map[string]json.RawMessage { return tx.next.table(name) }

func (tx *Tx) write(w write) {
	r := tx.next.tables[w.Table]
	if r == nil {
		r = &rows{values: map[string]json.RawMessage{}}
	} else if r == tx.base.rows(w.Table) {
		r = &rows{values: maps.Clone(r.values), bytes: r.bytes}
	}
	if old, ok := r.values[w.Key]; ok {
		r.bytes -= len(w.Key) + len(old)
		delete(r.values, w.Key)
	}
	if w.Value != nil {
		r.bytes += len(w.Key) + len(w.Value)
		r.values[w.Key] = w.Value
	}
	tx.next.tables[w.Table] = r
	tx.writes = append(tx.writes, w)
}

// Table names a table whose values are Ts, stored as JSON:
//
//	const drains = store.Table[drain]("drains")
//
// The name and T's fields are a stored format, and may only grow. A value that
// is not a T reads as absent.
type Table[T any] string

// Get returns a key's value.
func (t Table[T]) Get(v View, key string) (value T, ok bool) {
	raw, ok := v.table(string(t))[key]
	return value, ok && json.Unmarshal(raw, &value) == nil
}

// All returns a copy of the table.
func (t Table[T]) All(v View) map[string]T {
	all := map[string]T{}
	for key := range v.table(string(t)) {
		if value, ok := t.Get(v, key); ok {
			all[key] = value
		}
	}
	return all
}

// Keys returns the keys in order.
func (t Table[T]) Keys(v View) []string { return slices.Sorted(maps.Keys(v.table(string(t)))) }

// Len counts the keys.
func (t Table[T]) Len(v View) int { return len(v.table(string(t))) }

// Changed says whether the table may differ between two contents. It is cheap.
func (t Table[T]) Changed(before, after *Content) bool {
	return before.rows(string(t)) != after.rows(string(t))
}

// Put sets a key. A key or value that cannot be stored fails the transaction.
func (t Table[T]) Put(tx *Tx, key string, value T) {
	raw, err := json.Marshal(value)
	if err == nil {
		err = checkRow(key, raw)
	}
	if err != nil {
		tx.err = fmt.Errorf("%s %.60q: %w", string(t), key, err)
		return
	}
	tx.write(write{string(t), key, raw})
}

// Delete removes a key, if it is there.
func (t Table[T]) Delete(tx *Tx, key string) {
	if _, ok := tx.table(string(t))[key]; ok {
		tx.write(write{Table: string(t), Key: key})
	}
}
