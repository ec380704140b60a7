-- The source of loans.db: sqlite3 loans.db < loans.sql
PRAGMA page_size = 512;
CREATE TABLE branch (id INTEGER PRIMARY KEY, name TEXT NOT NULL);
CREATE TABLE loan (
    id INTEGER PRIMARY KEY,
    isbn TEXT NOT NULL,
    branch INTEGER NOT NULL REFERENCES branch,
    lent DATE NOT NULL,
    returned DATE
);
INSERT INTO branch VALUES (1, 'Harbour'), (2, 'Old Town');
INSERT INTO loan VALUES
    (1, '9780141439471', 1, '2024-03-02', '2024-03-20'),
    (2, '9783150099001', 2, '2024-03-09', NULL),
    (3, '9780141439471', 2, '2024-04-11', NULL);
