package store

import (
	"errors"
	"path/filepath"
	"testing"

	"github.com/hashicorp/raft"
)

func TestBoltStoreKeepsWhatIsNotDeleted(t *testing.T) {
	s, err := openBolt(filepath.Join(t.TempDir(), logFile), false)
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	if _, err := s.GetUint64(keyTerm); err == nil || err.Error() != "not found" {
		t.Errorf("Raft would not start after: %v", err)
	}
	var entries []*raft.Log
	for i := range uint64(600) {
		entries = append(entries, &raft.Log{Index: i + 1, Term: 7, Data: []byte("data")})
	}
	if err := errors.Join(s.StoreLogs(entries), s.DeleteRange(1, 299), s.DeleteRange(302, 900)); err != nil {
		t.Fatal(err)
	}
	first, errFirst := s.FirstIndex()
	last, errLast := s.LastIndex()
	var got raft.Log
	if err := errors.Join(errFirst, errLast, s.GetLog(301, &got)); err != nil || first != 300 || last != 301 || got.Term != 7 || string(got.Data) != "data" {
		t.Errorf("entries %d to %d are left, the last %+v: %v", first, last, got, err)
	}
	if err := s.GetLog(302, &got); !errors.Is(err, raft.ErrLogNotFound) {
		t.Errorf("a deleted entry gives %v", err)
	}
}
