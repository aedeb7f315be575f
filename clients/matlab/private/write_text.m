function write_text(path, text)
%WRITE_TEXT Write a file in UTF-8.

file = fopen(path, 'w');
if file < 0
    error('mmaccess:system', 'Could not write the temporary file %s.', path);
end
fwrite(file, unicode2native(text, 'UTF-8'));
fclose(file);
end
