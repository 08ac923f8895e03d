package ovs

import (
	"strings"
	"testing"
)

func TestPanicWhileReadingEndsOnlyTheConnection(t *testing.T) {
	_, b := start(t)
	s := connect(t, b, patience)
	s.start(func() error { panic("in a parser") })
	await(t, s.Done(), "end of the connection")
	if err := s.Err(); !strings.Contains(err.Error(), "in a parser") {
		t.Errorf("the cause is %v", err)
	}
}
