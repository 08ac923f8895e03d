package store

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/hashicorp/raft"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func filled(t *testing.T, dir string, values map[string]int) *Store {
	s, err := Open(dir, Config{})
	must(t, err)
	t.Cleanup(func() { s.Close() })
	for key, value := range values {
		must(t, s.Update(t.Context(), func(tx *Tx) error { numbers.Put(tx, key, value); return nil }))
	}
	return s
}

func files(t *testing.T, dir string) map[string]string {
	all := map[string]string{}
	must(t, filepath.WalkDir(dir, func(path string, _ fs.DirEntry, err error) error {
		data, _ := os.ReadFile(path) // a folder has none
		all[path] = string(data)
		return err
	}))
	return all
}

func TestABadStoreIsRefusedUntouched(t *testing.T) {
	for name, c := range map[string]struct {
		file  string
		spoil func([]byte) []byte // nil removes it
		want  string
	}{
		"newer":      {labelFile, func([]byte) []byte { return []byte(`{"version": 2, "member": 7}`) }, "has format 2, and this olsdn reads up to 1"},
		"torn label": {labelFile, func(b []byte) []byte { return b[:20] }, "damaged: store.json"},
		"no label":   {labelFile, nil, "damaged: store.json is missing"},
		"no log":     {logFile, nil, "damaged: raft.db"},
		"empty log":  {logFile, func([]byte) []byte { return []byte{} }, "damaged: raft.db"},
		"short log":  {logFile, func(b []byte) []byte { return b[:3*os.Getpagesize()] }, "damaged: raft.db"},
		"zeroed log": {logFile, func(b []byte) []byte { clear(b[2*os.Getpagesize():]); return b }, "damaged: raft.db"},
		"flipped":    {logFile, func(b []byte) []byte { return bytes.ReplaceAll(b, []byte("4711"), []byte("4712")) }, "wrong checksum"},
	} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			must(t, filled(t, dir, map[string]int{"a": 4711}).Close())
			path := filepath.Join(dir, c.file)
			if c.file == logFile {
				path = filepath.Join(nodeFolders(dir)[0], logFile)
			}
			if data := []byte(files(t, dir)[path]); c.spoil == nil {
				must(t, os.Remove(path))
			} else {
				must(t, os.WriteFile(path, c.spoil(data), 0o600))
			}
			before := files(t, dir)
			if _, err := Open(dir, Config{}); err == nil || !strings.Contains(err.Error(), c.want) || !strings.Contains(err.Error(), dir) {
				t.Errorf("got %v, want the folder and %q", err, c.want)
			}
			if !maps.Equal(before, files(t, dir)) {
				t.Error("the folder has changed")
			}
		})
	}
}

func TestOneControllerHasAFolderAtATime(t *testing.T) {
	dir := t.TempDir()
	first := filled(t, dir, map[string]int{"a": 1})
	if _, err := Open(dir, Config{}); err == nil || !strings.Contains(err.Error(), "another controller") {
		t.Fatalf("a second Open: %v", err)
	}
	must(t, first.Close())
	if got := numbers.All(filled(t, dir, nil).Content()); got["a"] != 1 {
		t.Fatalf("reopened with %v", got)
	}
}

func TestATermThatCannotBeWrittenHoldsBackVotes(t *testing.T) {
	dir := t.TempDir()
	d, err := openDisk(dir, false)
	must(t, err)
	must(t, d.Close())
	must(t, d.SetUint64(keyTerm, 7)) // Raft would panic
	if d.Set([]byte("LastVoteCand"), []byte("x")) == nil || d.trouble() == nil {
		t.Fatal("a vote was taken")
	}
	mended, err := openDisk(dir, false)
	must(t, err)
	defer mended.Close()
	d.boltStore = mended.boltStore
	must(t, d.StoreLog(&raft.Log{Index: 1, Term: 7}))
	if term, _ := d.GetUint64(keyTerm); term != 7 || d.trouble() != nil {
		t.Fatalf("term %d, trouble %v", term, d.trouble())
	}
}

func TestRestoreReplacesAllButWhatIsKept(t *testing.T) {
	const bans = Table[string]("bans")
	s, path := filled(t, t.TempDir(), map[string]int{"a": 1, "b": 2}), filepath.Join(t.TempDir(), "backup")
	must(t, s.Update(t.Context(), func(tx *Tx) error { bans.Put(tx, "old", "<é>"); return nil }))
	must(t, s.Backup(t.Context()).Write(path))
	other := filled(t, t.TempDir(), map[string]int{"b": 3, "c": 4})
	must(t, other.Update(t.Context(), func(tx *Tx) error { bans.Put(tx, "new", ""); return nil }))
	b, err := ReadBackup(path)
	must(t, err)
	must(t, other.Restore(t.Context(), b, string(bans)))
	if got := fmt.Sprint(numbers.All(other.Content()), bans.All(other.Content())); got != "map[a:1 b:2] map[new: old:<é>]" {
		t.Fatal(got)
	}

	good := files(t, path)[path]
	for text, want := range map[string]string{
		good[:len(good)/2]:                                     "cut short",
		strings.Replace(good, `"a":1`, `"a":7`, 1):             "checksum",
		strings.Replace(good, `"version":1`, `"version":2`, 1): "has format 2",
		"{}": "not from",
		"\ufeff" + strings.ReplaceAll(good, ",", ",\r\n "): "<nil>",
	} {
		must(t, os.WriteFile(path, []byte(text), 0o600))
		if _, err := ReadBackup(path); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestABackupsSumIgnoresTheOrderOfKeys(t *testing.T) {
	sum := func(row string) string {
		return Backup{Tables: map[string]map[string]json.RawMessage{"t": {"k": json.RawMessage(row)}}}.sum()
	}
	if a := sum(`{"a":9007199254740993,"b":2}`); a != sum(`{"b":2,"a":9007199254740993}`) || a == sum(`{"a":9007199254740992,"b":2}`) {
		t.Error("the sum must depend on the values, and on nothing else")
	}
}

func TestARefusedChangeWritesNothing(t *testing.T) {
	refusal := errors.New("no")
	for _, s := range []*Store{Memory(), filled(t, t.TempDir(), nil)} {
		err := s.Update(t.Context(), func(tx *Tx) error { numbers.Put(tx, "a", 1); return refusal })
		tooLong := s.Update(t.Context(), func(tx *Tx) error {
			numbers.Put(tx, "a", 1)
			numbers.Put(tx, strings.Repeat("k", maxKey+1), 1)
			return nil
		})
		if !errors.Is(err, refusal) || tooLong == nil || numbers.Len(s.Content()) != 0 {
			t.Errorf("%v, %v, %v", err, tooLong, numbers.All(s.Content()))
		}
	}
}
