package migrate

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/olsdn/olsdn/internal/kernel"
)

// program is the path from which olsrd is started. Each change to it is one
// rename of a file that is already on disk, so it is never missing or half written.
type program string

func (p program) path() string { return string(p) }
func (p program) dir() string  { return string(p) + ".olsdn" }

// Both are named olsrd, as scripts and olsdnd's choice of a default config expect.
func (p program) original() string  { return filepath.Join(p.dir(), "old", "olsrd") }
func (p program) successor() string { return filepath.Join(p.dir(), "new", "olsrd") }
func (p program) scratch() string   { return filepath.Join(p.dir(), "next") }

const launcherText = `#!/bin/sh
# Stands in for olsrd while "olsdn migrate" tries olsdnd. After a reboot it puts olsrd back.
program=%s old=%s new=%s trial=%s
read -r boot </proc/sys/kernel/random/boot_id
if [ "$boot" = %s ] && [ -e "$trial" ]; then
	read -r stat </proc/$$/stat
	echo "$stat" >>"$trial"
	exec "$new" "$@"
fi
PATH=$PATH:/bin:/usr/bin
ln -f "$old" "$old.$$" && mv -f "$old.$$" "$program" && exec "$program" "$@"
exec "$old" "$@"
`

func (p program) launcher(trial, boot string) string {
	return fmt.Sprintf(launcherText, quote(p.path()), quote(p.original()), quote(p.successor()), quote(trial), quote(boot))
}

func quote(word string) string { return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'" }

// stage puts olsrd and olsdnd beside the program, which stays as it is.
func (p program) stage(olsdnd string) error {
	source, err := os.Open(olsdnd)
	if err != nil {
		return err
	}
	defer source.Close()
	if err := os.RemoveAll(p.dir()); err != nil {
		return err
	}
	oldDir, newDir := filepath.Dir(p.original()), filepath.Dir(p.successor())
	if err := errors.Join(os.MkdirAll(oldDir, 0o755), os.MkdirAll(newDir, 0o755)); err != nil {
		return err
	}
	return errors.Join(duplicate(p.path(), p.original()), writeProgram(p.successor(), source),
		syncPath(p.original(), oldDir, newDir, p.dir(), filepath.Dir(p.dir())))
}

// beginTrial makes the next start of the program, in this boot, a start of olsdnd.
func (p program) beginTrial() error {
	boot, err := kernel.Sysctl("kernel/random/boot_id")
	if err != nil {
		return err
	}
	if err := errors.Join(os.WriteFile(trialFile, nil, 0o600),
		writeProgram(p.scratch(), strings.NewReader(p.launcher(trialFile, boot)))); err != nil {
		return err
	}
	return p.become(p.scratch())
}

// commit makes olsdnd the program.
func (p program) commit() error {
	if err := p.become(p.successor()); err != nil {
		return err
	}
	// The running olsdnd looks for its upgrade where it was started from.
	_ = os.Symlink(p.path(), p.successor())
	return nil
}

// restore makes olsrd the program. It may be repeated.
func (p program) restore() error {
	if p.isOriginal() {
		return nil
	}
	if err := duplicate(p.original(), p.scratch()); err != nil {
		return err
	}
	return p.become(p.scratch())
}

func (p program) isOriginal() bool { return sameFile(p.path(), p.original()) }

func (p program) become(file string) error {
	if err := os.Rename(file, p.path()); err != nil {
		return err
	}
	return syncPath(filepath.Dir(p.path()))
}

// duplicate prefers a hard link, which needs no room and keeps the file's owner and capabilities.
func duplicate(from, to string) error {
	_ = os.Remove(to)
	if os.Link(from, to) == nil {
		return nil
	}
	source, err := os.Open(from)
	if err != nil {
		return err
	}
	defer source.Close()
	return writeProgram(to, source)
}

func writeProgram(path string, content io.Reader) error {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o755)
	if err != nil {
		return err
	}
	_, err = io.Copy(f, content)
	return errors.Join(err, f.Chmod(0o755), f.Sync(), f.Close())
}

func syncPath(paths ...string) error {
	for _, path := range paths {
		f, err := os.Open(path)
		if err != nil {
			return err
		}
		if err := errors.Join(f.Sync(), f.Close()); err != nil {
			return err
		}
	}
	return nil
}

func sameFile(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}
