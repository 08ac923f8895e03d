package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"time"

	"github.com/hashicorp/go-msgpack/v2/codec"
	"github.com/hashicorp/raft"
	"go.etcd.io/bbolt"
)

var (
	logBucket  = []byte("logs") // entries in MessagePack, by big-endian index
	voteBucket = []byte("conf")

	errNoKey = errors.New("not found") // Raft knows it by this text

	entryFormat = new(codec.MsgpackHandle)
)

// boltStore is a raft.LogStore and raft.StableStore in the file format of
// hashicorp/raft-boltdb. That library links an old Bolt, which does not build for MIPS.
type boltStore struct{ db *bbolt.DB }

func openBolt(path string, readOnly bool) (*boltStore, error) {
	db, err := bbolt.Open(path, 0o600, &bbolt.Options{Timeout: time.Second, ReadOnly: readOnly, PreLoadFreelist: true})
	if err != nil {
		return nil, err
	}
	if !readOnly {
		err = db.Update(func(tx *bbolt.Tx) error {
			_, errLog := tx.CreateBucketIfNotExists(logBucket)
			_, errVotes := tx.CreateBucketIfNotExists(voteBucket)
			return errors.Join(errLog, errVotes)
		})
	}
	if err != nil {
		db.Close()
		return nil, err
	}
	return &boltStore{db}, nil
}

func (s *boltStore) Close() error { return s.db.Close() }

func bigEndian(n uint64) []byte { return binary.BigEndian.AppendUint64(nil, n) }

func (s *boltStore) FirstIndex() (uint64, error) { return s.indexAt((*bbolt.Cursor).First) }
func (s *boltStore) LastIndex() (uint64, error)  { return s.indexAt((*bbolt.Cursor).Last) }

// indexAt returns zero for an empty log.
func (s *boltStore) indexAt(end func(*bbolt.Cursor) (key, value []byte)) (index uint64, err error) {
	err = s.db.View(func(tx *bbolt.Tx) error {
		if key, _ := end(tx.Bucket(logBucket).Cursor()); key != nil {
			index = binary.BigEndian.Uint64(key)
		}
		return nil
	})
	return index, err
}

// get returns a copy, since bbolt's memory is valid only within the transaction.
func (s *boltStore) get(bucket, key []byte, missing error) (value []byte, err error) {
	err = s.db.View(func(tx *bbolt.Tx) error {
		if value = bytes.Clone(tx.Bucket(bucket).Get(key)); value == nil {
			return missing
		}
		return nil
	})
	return value, err
}

func (s *boltStore) GetLog(index uint64, entry *raft.Log) error {
	value, err := s.get(logBucket, bigEndian(index), raft.ErrLogNotFound)
	if err != nil {
		return err
	}
	return codec.NewDecoderBytes(value, entryFormat).Decode(entry)
}

func (s *boltStore) StoreLogs(entries []*raft.Log) error {
	return s.db.Update(func(tx *bbolt.Tx) error {
		for _, entry := range entries {
			var value []byte
			if err := codec.NewEncoderBytes(&value, entryFormat).Encode(entry); err != nil {
				return err
			}
			if err := tx.Bucket(logBucket).Put(bigEndian(entry.Index), value); err != nil {
				return err
			}
		}
		return nil
	})
}

// DeleteRange includes both ends.
func (s *boltStore) DeleteRange(first, last uint64) error {
	return s.db.Update(func(tx *bbolt.Tx) error {
		// A cursor may skip a key after a deletion, so the keys are listed first.
		var keys [][]byte
		log := tx.Bucket(logBucket)
		c := log.Cursor()
		for key, _ := c.Seek(bigEndian(first)); key != nil && binary.BigEndian.Uint64(key) <= last; key, _ = c.Next() {
			keys = append(keys, bytes.Clone(key))
		}
		for _, key := range keys {
			if err := log.Delete(key); err != nil {
				return err
			}
		}
		return nil
	})
}

func (s *boltStore) Set(key, value []byte) error {
	return s.db.Update(func(tx *bbolt.Tx) error { return tx.Bucket(voteBucket).Put(key, value) })
}

func (s *boltStore) Get(key []byte) ([]byte, error) { return s.get(voteBucket, key, errNoKey) }

func (s *boltStore) SetUint64(key []byte, value uint64) error { return s.Set(key, bigEndian(value)) }

func (s *boltStore) GetUint64(key []byte) (uint64, error) {
	value, err := s.Get(key)
	if err != nil {
		return 0, err
	}
	return binary.BigEndian.Uint64(value), nil
}
