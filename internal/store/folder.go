package store

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"

	"github.com/olsdn/olsdn/internal/textfile"
)

// formatVersion is that of the folder, of a backup, and of what members say to each other.
const formatVersion = 1

const (
	labelFile = "store.json"
	maxLabel  = 64 << 10
	// A node's folder holds this file until a label names it, so that what a crash
	// leaves behind cannot be taken for a store that has lost its label.
	foundingMark = "founding"
)

// label says which of the folder's subfolders is in force, and what it is part of.
// Writing it is the one step by which a controller joins or leaves a cluster.
type label struct {
	Version int    `json:"version"`
	Cluster string `json:"cluster"`
	// Member is new with each log, since Raft must never meet one that has forgotten its votes.
	Member string `json:"member"`
	// Since is the entry of the log that added the member.
	Since uint64 `json:"since,omitempty"`
}

var idPattern = regexp.MustCompile(`^[a-z2-7]{12}$`)

func newID() string { return strings.ToLower(rand.Text()[:12]) }

// lockFolder keeps a second controller out, without writing anything.
func lockFolder(dir string) (unlock func(), err error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	f, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	if err := syscall.Flock(int(f.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); errors.Is(err, syscall.EWOULDBLOCK) {
		f.Close()
		return nil, fmt.Errorf("another controller is using the store in %s: give each a folder of its own", dir)
	}
	return func() { f.Close() }, nil
}

func readLabel(dir string) (l label, found bool, err error) {
	path := filepath.Join(dir, labelFile)
	text, err := textfile.Read(path, maxLabel)
	if errors.Is(err, fs.ErrNotExist) {
		for _, folder := range nodeFolders(dir) {
			if _, err := os.Stat(filepath.Join(folder, foundingMark)); err != nil {
				return l, false, damaged(dir, fmt.Errorf("%s is missing", labelFile))
			}
		}
		return l, false, nil
	} else if err != nil {
		return l, false, err
	}
	if version := versionOf(text); version > formatVersion {
		return l, false, fmt.Errorf("the store in %s has format %d, and this olsdn reads up to %d. "+
			"It is untouched: run the newer olsdn again", dir, version, formatVersion)
	}
	if json.Unmarshal([]byte(text), &l) != nil || l.Version < 1 || !idPattern.MatchString(l.Member) || l.Cluster == "" {
		return l, false, damaged(dir, fmt.Errorf("%s is not what a controller wrote", labelFile))
	}
	return l, true, nil
}

// versionOf reads nothing else, since a newer format may have changed all the rest.
func versionOf(text string) int {
	var head struct {
		Version int `json:"version"`
	}
	_ = json.Unmarshal([]byte(text), &head) // the caller's own reading reports it
	return head.Version
}

func nodeFolders(dir string) (folders []string) {
	entries, _ := os.ReadDir(dir)
	for _, e := range entries {
		if id, is := strings.CutPrefix(e.Name(), "member-"); is && idPattern.MatchString(id) {
			folders = append(folders, filepath.Join(dir, e.Name()))
		}
	}
	return folders
}

func (l label) folder(dir string) string { return filepath.Join(dir, "member-"+l.Member) }

func (l label) makeFolder(dir string) error {
	if err := os.Mkdir(l.folder(dir), 0o700); err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(l.folder(dir), foundingMark), nil, 0o600)
}

func (l label) write(dir string) error {
	text, _ := json.Marshal(l) // strings and numbers cannot fail
	if err := syncFolder(l.folder(dir)); err != nil {
		return err
	}
	if _, err := textfile.WriteIfChanged(filepath.Join(dir, labelFile), append(text, '\n'), 0o600); err != nil {
		return err
	}
	_ = syncFolder(dir) // the label is in place, so there is no way back
	return nil
}

// tidy removes what the label does not name. The next start tries again if that fails.
func (l label) tidy(dir string) {
	os.Remove(filepath.Join(l.folder(dir), foundingMark))
	for _, folder := range nodeFolders(dir) {
		if folder != l.folder(dir) {
			os.RemoveAll(folder)
		}
	}
}

func syncFolder(dir string) error {
	f, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer f.Close()
	return f.Sync()
}

func damaged(dir string, cause error) error {
	return fmt.Errorf("the store in %s is damaged: %w\nIt is untouched, and the mesh routes without this controller. "+
		"Move the folder away, start the controller, and run \"olsdn cluster join\" or \"olsdn restore\"", dir, cause)
}
